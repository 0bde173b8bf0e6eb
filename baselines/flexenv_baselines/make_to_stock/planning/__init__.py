"""The paper's static planning problem."""
