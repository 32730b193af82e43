"""The kernels of the default model. `_models/borrowing` says how they fit together."""
