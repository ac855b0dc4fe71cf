"""Sequential quadratic programming (SQP), for nonlinear costs and constraints on a QP solver."""
