"""From a long table or from wide curves to one panel, with a row per observation."""
