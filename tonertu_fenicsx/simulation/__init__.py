"""Running a model on a surface: the layer that joins the solvers to the results."""
