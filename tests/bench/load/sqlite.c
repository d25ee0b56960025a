// SPDX-License-Identifier: GPL-2.0
/*
 * One-row SQLite transactions, with a database for each user. The key
 * "journal_mode" is SQLite's: delete, which is the default, or wal.
 */
#include <err.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>

#include "load.h"

static void sql(sqlite3 *db, const char *statement)
{
	if (sqlite3_exec(db, statement, NULL, NULL, NULL))
		errx(1, "%s: %s", statement, sqlite3_errmsg(db));
}

static void open_database(struct user *user)
{
	char text[PATH_MAX];
	sqlite3 *db;

	snprintf(text, sizeof(text), "%s/%d.db", path, user->id);
	if (sqlite3_open(text, &db))
		errx(1, "cannot open %s", text);
	snprintf(text, sizeof(text), "PRAGMA journal_mode=%s",
		 option_text("journal_mode", "delete"));
	sql(db, text);
	sql(db, "PRAGMA synchronous=FULL");
	sql(db, "CREATE TABLE t (id INTEGER PRIMARY KEY, value BLOB)");
	user->private = db;
}

static enum outcome insert_row(struct user *user)
{
	sql(user->private, "INSERT INTO t (value) VALUES (randomblob(100))");
	return DID_WRITE;
}

const struct kind sqlite_kind = {
	.name = "sqlite",
	.prepare_user = open_database,
	.operate = insert_row,
};
