"""Generators with known truth. They share no mathematics with the estimators."""
