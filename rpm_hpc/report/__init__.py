"""Text, plots and the HTML page, made from a summary and a result."""
