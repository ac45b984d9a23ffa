"""Compiles every kernel. Run it as the owner of an installation that its users cannot write to."""

import importlib

from drengine import formats, recipes

if __name__ == "__main__":
    formats.warm_up()
    recipes.warm_up()
    importlib.import_module("matplotlib.font_manager")  # Lists the fonts, for the first plot.
