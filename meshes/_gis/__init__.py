"""GIS files, read through GDAL and brought into the plane of the region."""
