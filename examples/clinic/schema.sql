CREATE TABLE patient (id int PRIMARY KEY, balance int NOT NULL);
CREATE TABLE doctor (name text PRIMARY KEY, on_call boolean NOT NULL);
CREATE TABLE appointment (
    id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    doctor text NOT NULL REFERENCES doctor,
    hour int NOT NULL,
    patient int NOT NULL REFERENCES patient
);

INSERT INTO patient VALUES (1, 0), (2, 0);
INSERT INTO doctor VALUES ('Ada', true), ('Bo', true);
