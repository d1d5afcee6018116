"""The automatic choice of a model: the candidates, a quick screen, and the verdict."""
