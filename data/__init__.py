"""The examples and published results of Tsao et al. (2019), CC BY 4.0, as data files."""
