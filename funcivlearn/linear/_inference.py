class InferenceMixin:
    def _check_strength(self, *args):
        pass
