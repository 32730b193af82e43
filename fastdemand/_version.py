__version__ = "0.1.0"
# Of the output folder and its manifest. Every release reads every earlier one.
FORMAT_VERSION = 1
