"""Does the posterior exist, did the chains converge, and does the model suit the data?"""
