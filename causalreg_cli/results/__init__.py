"""What a run returns: frozen types that mirror the JSON, and how a saved model is applied."""
