"""From scores to decisions: probabilities, early stopping, intent and the drive gate."""
