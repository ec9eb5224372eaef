"""Tables, figures, verdicts and the page that holds them, made from records alone."""
