"""From trials to a model: folds, scores and the report."""
