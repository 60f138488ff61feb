"""Stand-ins for serial devices, phone apps and the hub. None of them uses the product's codecs."""
