"""Functions of numbers, vectors and small matrices. None knows of markets."""
