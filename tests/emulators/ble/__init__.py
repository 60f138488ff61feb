"""Bluetooth devices emulated on bumble. They share no code with the product, so that each checks the other."""
