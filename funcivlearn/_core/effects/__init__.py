"""Fixed effects: which ones a model absorbs, their removal, their values and their cost."""
