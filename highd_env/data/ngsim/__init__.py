"""NGSIM, the public motorway data of the U.S. Department of Transportation."""
