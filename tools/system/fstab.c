// SPDX-License-Identifier: GPL-2.0
#include <libmount.h>

#include "os/file.h"
#include "os/identity.h"
#include "system/fstab.h"

#define BLANKS		" \t\r"
#define NR_TABLES	2

/* A field of a file's text. libmount would not keep the file's layout when it is written back. */
struct place {
	const char *path, *text;
	size_t start, length;
	unsigned int line;
};

bool fstab_spec_names(const char *spec, dev_t dev)
{
	return *spec_link(spec) == '/' && !spec_is_of_contents(spec) &&
	       disk_number(disk_find(spec)) == dev;
}

dev_t fstab_source(const char *target)
{
	struct libmnt_table *table = mnt_new_table_from_file(mnt_get_fstab_path());
	const char *spec = mnt_fs_get_source(mnt_table_find_target(table, target, MNT_ITER_FORWARD));
	dev_t dev = spec ? disk_number(mnt_resolve_spec(spec, NULL)) : 0;

	mnt_unref_table(table);
	return dev;
}

static bool has_target(const char *path, const char *target)
{
	struct libmnt_table *table = mnt_new_table_from_file(path);
	bool found = mnt_table_find_target(table, target, MNT_ITER_FORWARD);

	mnt_unref_table(table);
	return found;
}

bool fstab_awaits_mount(const char *target)
{
	return has_target(mnt_get_fstab_path(), target) &&
	       !has_target("/proc/self/mountinfo", target);
}

/* Table 0 is fstab and table 1 is crypttab, which is also the number of the field with the disk. */
static bool find(const char *device_path, unsigned int table, struct place *place)
{
	const char *path = table ? "/etc/crypttab" : mnt_get_fstab_path();
	const char *contents = file_read(path) ?: "", *c = contents, *spec;
	dev_t dev = disk_number(device_path);

	for (unsigned int line = 1; *c; line++, c = strchrnul(c, '\n'), c += !!*c) {
		size_t length = 0;

		if (c[strspn(c, BLANKS)] == '#')
			continue;
		for (unsigned int field = 0; field <= table; field++) {
			c += length;
			c += strspn(c, BLANKS);
			length = strcspn(c, BLANKS "\n");
		}
		*place = (struct place) { path, contents, c - contents, length, line };
		spec = length ? must(mnt_unmangle(must(strndup(c, length)))) : "";
		if (dev ? fstab_spec_names(spec, dev) : !strcmp(spec, device_path))
			return true;
	}
	return false;
}

const char *fstab_advice(const char *device_path, dev_t contents)
{
	struct place place;
	const char *uuid;

	for (unsigned int table = 0; table < NR_TABLES; table++) {
		if (!find(device_path, table, &place))
			continue;
		uuid = disk_contents_uuid(identity_path(contents));
		return text("line %u of %s names %.*s. Change that to UUID=%s, which works with the cache and without it",
			    place.line, place.path, (int)place.length, place.text + place.start,
			    uuid ?: "(that of its file system)");
	}
	return NULL;
}

const struct error *fstab_use_uuid(const char *device_path, const char *uuid)
{
	struct place place;

	for (unsigned int table = 0; table < NR_TABLES; table++) {
		for (bool first = true; find(device_path, table, &place); first = false) {
			if ((first && !file_replace(text("%s.dcd-old", place.path), place.text)) ||
			    !file_replace(place.path,
					  text("%.*sUUID=%s%s", (int)place.start, place.text, uuid,
					       place.text + place.start + place.length)))
				return fail(EXIT_FAILURE, "cannot write %s: %m", place.path);
			printf("Line %u of %s now says UUID=%s in place of %.*s\n", place.line,
			       place.path, uuid, (int)place.length, place.text + place.start);
		}
	}
	return NULL;
}
