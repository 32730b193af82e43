"""Vulcano, van Ryzin and Ratliff (2012), and its pooled extension.

Vectors over products are padded with zeros to a whole number of lanes.
"""
