"""`solve` and `improving`, and the questions that are asked after solving."""
