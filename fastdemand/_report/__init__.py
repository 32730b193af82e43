"""The HTML report: figures are worked out here, and assets/ lays them out in the browser."""
