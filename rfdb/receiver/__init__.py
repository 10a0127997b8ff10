"""Receiver functions: from three-component records to stacks and sections."""
