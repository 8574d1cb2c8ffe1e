"""From raw files to the sample: a module for each layout, and the checks made before any fit."""
