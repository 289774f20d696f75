"""From a study table to windows of features."""
