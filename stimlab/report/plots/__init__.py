"""Draw the figures that `report.views` describes, with matplotlib."""
