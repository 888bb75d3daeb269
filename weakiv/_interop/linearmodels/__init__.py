"""The results that users of linearmodels expect, as that package's own classes."""
