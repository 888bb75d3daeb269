"""One fit: it joins a sample, a covariance and the methods, and caches what they compute."""
