"""Seeded generators of SQL, whose statements must get the same answers from Lockpoint and from PostgreSQL."""
