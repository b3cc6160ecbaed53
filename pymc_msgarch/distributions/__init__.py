"""The model's distributions and PyTensor Ops."""
