"""What is ours and not the paper's. The rest of the package works without this folder."""
