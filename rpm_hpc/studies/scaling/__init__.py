"""Strong and weak scaling studies, and a model that predicts beyond them."""
