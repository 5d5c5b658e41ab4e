"""Tables as people keep them: finding the header and the rows, and reading columns as inputs."""
