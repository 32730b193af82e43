"""Steps: further stages of a job, which turn a result into more tables before it is committed."""
