"""The files through which every stage regroups its rows, and keeping history's between runs."""
