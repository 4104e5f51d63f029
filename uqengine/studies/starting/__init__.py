"""`uqengine init`: a first study file for a scan or a drawing."""
