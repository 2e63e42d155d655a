DROP TABLE books;
DROP TYPE cover;
