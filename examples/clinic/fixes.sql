-- What fixed_clinic.py needs beyond schema.sql.
ALTER TABLE appointment ADD UNIQUE (doctor, hour);
