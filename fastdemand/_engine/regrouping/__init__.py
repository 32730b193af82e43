"""The files through which history is regrouped by market, and keeping them between runs."""
