"""The models of two releases of an application, between which Django works out the migration."""

import os

from django.db import models
from django.db.models.functions import Lower

IS_SECOND = os.environ["RELEASE"] == "2"


class Author(models.Model):
    name = models.CharField(max_length=80 if IS_SECOND else 40, unique=True)


class Book(models.Model):
    author = models.ForeignKey(Author, models.CASCADE)
    title = models.TextField()
    pages = models.PositiveIntegerField()
    facts = models.JSONField(default=dict)
    if IS_SECOND:
        sheets = models.GeneratedField(
            expression=models.F("pages") / 2, output_field=models.IntegerField(), db_persist=True
        )

        class Meta:
            constraints = (models.UniqueConstraint(Lower("title"), "author", name="one_title"),)
