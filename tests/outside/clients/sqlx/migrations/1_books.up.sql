CREATE TYPE cover AS ENUM ('soft', 'hard');
CREATE TABLE books (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, title text NOT NULL UNIQUE, cover cover, tags text[]);
