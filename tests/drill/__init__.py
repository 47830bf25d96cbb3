"""A seeded fault drill: the separate parts on PostgreSQL and a broker, struck while files arrive.

The seed fixes the files, their order, the faults and their order. It cannot fix the timing.
"""
