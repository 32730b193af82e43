"""Vulcano, van Ryzin and Ratliff (2012), and its pooled extension.

Working vectors are padded with zeros to a whole number of lanes, and come from a `Scratch`.
"""
