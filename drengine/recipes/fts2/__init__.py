"""The `fts2` recipe: interferograms that share one position axis, to spectra."""
