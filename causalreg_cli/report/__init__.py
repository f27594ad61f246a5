"""Results as tables, sentences, CSV and plots. Nothing here computes a statistic."""
