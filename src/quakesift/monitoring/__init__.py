"""Using a trained model: classify files, scan continuous data, watch a folder."""
