// SPDX-License-Identifier: GPL-2.0
#include <regex.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/disk.h"
#include "os/file.h"
#include "os/identity.h"
#include "os/process.h"
#include "system/lvm.h"
#include "system/mapper.h"

/* "LVM-" and the UUIDs of the group and the volume. Those of hidden layers go on. */
#define PLAIN_UUID_LENGTH	68
#define DUPLICATE_WARNING	"WARNING: Not using device "
#define SEARCH_KEY		"search_for_devnames"
#define SETTLE_S		"30"

/* The udev rules put links into these directories, and the filter rejects a disk that has one. */
static const char * const link_directories[] = {
	[LVM_HIDE_DATA_DISK] = "/dev/disk/dcd-data/", [LVM_HIDE_GUEST] = "/dev/disk/dcd-guest/",
};

/* LVM lets no volume of its users have one of these in its name. */
static const char * const reserved_names[] = {
	"_tdata", "_tmeta", "_cdata", "_cmeta", "_corig", "_cpool", "_cvol", "_wcorig", "_mlog",
	"_mimage", "_rimage", "_rmeta", "_imeta", "_iorig", "_vorigin", "_vdata", "_pmspare",
	"/pvmove",
};

static dev_t physical_volume(dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);
	dev_t lower = mapping_is_dcd(mapping) ? mapping_data(mapping) : *identity_beneath(dev);

	if (lower && (mapping_is_lvm(mapping) ||
		      (mapping && starts_with(mapping->uuid, ATTACHED_UUID_PREFIX))))
		return physical_volume(lower);
	return dev;
}

const char *lvm_internal(dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);
	const char *name = mapper_volume_name(mapping);
	bool internal;

	if (!mapping_is_lvm(mapping))
		return NULL;
	internal = !name || strlen(mapping->uuid) > PLAIN_UUID_LENGTH;
	for (size_t i = 0; !internal && i < ARRAY_SIZE(reserved_names); i++)
		internal = strstr(strchr(name, '/'), reserved_names[i]);
	return internal ? identity_path(physical_volume(dev)) : NULL;
}

static const char *system_file(const char *name)
{
	return text("%s/%s", getenv("LVM_SYSTEM_DIR") ?: "/etc/lvm", name);
}

static char *run_lvm(const char *arguments)
{
	return process_output(text("LC_ALL=C 2>/dev/null </dev/null lvm %s", arguments));
}

static const struct error *run_lvm_or_fail(const char *arguments)
{
	const char *said = run_lvm(text("%s 2>&1 && echo ok || true", arguments)) ?: "";

	return ends_with(said, "ok\n") ? NULL :
	       fail(EXIT_FAILURE, "'%s' has failed:\n%.*s", arguments, (int)strlen(said) - 1, said);
}

/* The value that a setting has, by default or otherwise; "" if LVM is not installed. */
static const char *setting(const char *key)
{
	static const char *all;
	const char *line;

	all = all ?: text("\n%s", run_lvm("config --typeconfig full devices activation") ?: "");
	line = strstr(all, text("\t%s=", key));
	if (!line)
		return "";
	line += strlen(key) + strlen("\t=");
	line += *line == '"';
	return text("%.*s", (int)strcspn(line, "\"\n"), line);
}

bool lvm_ignores_udev(void)
{
	return !strcmp(setting("udev_sync"), "0") || !strcmp(setting("udev_rules"), "0");
}

/* Its text, or NULL if LVM uses none. */
static char *devices_file(void)
{
	if (access(system_file("devices"), F_OK) || strcmp(setting("use_devicesfile"), "1") ||
	    !*setting("devicesfile"))
		return NULL;
	return file_read(system_file(text("devices/%s", setting("devicesfile"))));
}

bool lvm_has_devices_file(void)
{
	return devices_file();
}

bool lvm_uses_device(dev_t dev)
{
	for (dev_t *holder = identity_holders(dev); *holder; holder++)
		if (starts_with(identity_attribute(*holder, "dm/uuid") ?: "", LVM_KIND))
			return true;
	return !strcmp(identity_property(dev, "ID_FS_TYPE") ?: "", LVM_MEMBER);
}

bool lvm_has_open_volume(dev_t dev)
{
	for (dev_t *holder = identity_holders(dev); *holder; holder++) {
		const struct mapping *volume = mapper_find_number(*holder);

		if (mapping_is_lvm(volume) && volume->open_count)
			return true;
	}
	return false;
}

static const char *device_word(const char *name)
{
	return text(" DEVNAME=/dev/mapper/%s ", name);
}

/* Whether the devices file has this physical volume under any other name than our device's. */
static bool is_listed_wrongly(const char *label, const char *name)
{
	char *uuid =
		identity_property(disk_number(label), "ID_FS_UUID") ?: disk_contents_uuid(label);
	char *rest = devices_file(), *line;
	const char *id = " PVID=";

	while (uuid)
		id = text("%s%s", id, strsep(&uuid, "-"));
	while ((line = strsep(&rest, "\n")))
		if (!ends_with(id, "=") && strstr(line, id) && !strstr(line, device_word(name)))
			return true;
	return false;
}

/*
 * The devices file can know our device only by its name. While that is missing, LVM may search
 * all disks for its label, find that on the data disk, and list the data disk in its place.
 */
static bool searches_for_labels(void)
{
	return *setting(SEARCH_KEY) && strcmp(setting(SEARCH_KEY), "none");
}

static const char *pattern(enum lvm_need need)
{
	if (need == LVM_HIDE_MOVED_TABLE)
		return "\"r|_dcddata[0-9]*$|\"";
	return text("\"r|^%s|\"", link_directories[need]);
}

/* Returns where the first match of @expression ends, or NULL. */
static const char *find(const char *contents, const char *expression)
{
	regmatch_t match;
	regex_t regex;
	bool found = !regcomp(&regex, expression, REG_EXTENDED | REG_NEWLINE);

	if (found) {
		found = !regexec(&regex, contents, 1, &match, 0);
		regfree(&regex);
	}
	return found ? contents + match.rm_eo : NULL;
}

/* Where a filter is set: @list points just past its opening bracket. */
struct filter {
	const char *path, *contents, *list;
	bool accepts;			/* it has a pattern that accepts disks, or is no list */
	bool has[LVM_NEEDS];
};

static void read_patterns(struct filter *filter)
{
	for (const char *c = filter->list; *c && *c != ']'; c++) {
		if (*c == '#')
			c = strchrnul(c, '\n') - 1;
		if (*c != '"' && *c != '\'')
			continue;
		filter->accepts |= c[1] == 'a';
		for (int need = LVM_HIDE_DATA_DISK; need < LVM_NEEDS; need++)
			filter->has[need] |= starts_with(c, pattern(need));
		c = strchrnul(c + 1, *c);
		c -= !*c;
	}
}

/* lvmlocal.conf overrides lvm.conf. */
static struct filter find_filter(const char *key)
{
	static const char * const names[] = { "lvmlocal.conf", "lvm.conf" };
	struct filter filter = {};

	for (size_t i = 0; !filter.list && i < ARRAY_SIZE(names); i++) {
		filter.path = system_file(names[i]);
		filter.contents = file_read(filter.path) ?: "";
		filter.list = find(filter.contents,
				   text("^([^#\n]*[ \t{/])?%s[ \t]*=[ \t\n]*", key));
	}
	if (filter.list && *filter.list++ == '[')
		read_patterns(&filter);
	else
		filter.accepts = filter.list;
	return filter;
}

/*
 * LVM takes a disk if a filter accepts any one of its names. So our pattern, which rejects one
 * name, works only in a filter that accepts nothing explicitly. A disk must pass both filters.
 */
static struct filter usable_filter(void)
{
	struct filter global = find_filter("global_filter");

	return global.accepts ? find_filter("filter") : global;
}

static const char *link_of(enum lvm_need need, dev_t dev)
{
	return text("%s%s", link_directories[need], basename(identity_node(dev) ?: "-"));
}

enum lvm_need lvm_need(dev_t data, const char *label, const char *name, bool distrust)
{
	bool is_volume = mapping_is_lvm(mapper_find_number(data));
	enum lvm_need need = LVM_HIDE_DATA_DISK;
	struct filter filter;

	if ((!label && !is_volume) || !*setting("scan_lvs"))
		return LVM_NEEDS_NOTHING;
	if (is_volume && strcmp(setting("scan_lvs"), "1"))
		need = LVM_HIDE_GUEST;
	else if (!label)
		return LVM_NEEDS_NOTHING;
	if (distrust && need == LVM_HIDE_DATA_DISK)
		return need;
	if (devices_file())
		return need == LVM_HIDE_DATA_DISK &&
		       (searches_for_labels() || is_listed_wrongly(label, name)) ? need :
		       LVM_NEEDS_NOTHING;
	filter = usable_filter();
	if (!filter.has[need] || filter.accepts)
		return need;
	/* Without udev, the link is ours to make. */
	if (need == LVM_HIDE_GUEST)
		data = disk_number(text("/dev/mapper/%s", name));
	return identity_udev_is_running() || (data && disk_number(link_of(need, data)) == data) ?
	       LVM_NEEDS_NOTHING : need;
}

enum lvm_need lvm_need_of_attached(dev_t volume)
{
	struct filter filter = usable_filter();

	if (!mapping_is_lvm(mapper_find_number(volume)) || devices_file() ||
	    (filter.has[LVM_HIDE_MOVED_TABLE] && !filter.accepts))
		return LVM_NEEDS_NOTHING;
	return LVM_HIDE_MOVED_TABLE;
}

/*
 * On a host with a devices file, LVM asks its user to remove our pattern. Only initramfs-tools
 * copies that file, so other images may have neither. If an image has no configuration at all,
 * dracut writes a filter that leaves the data disk out.
 */
enum lvm_need lvm_need_in_initramfs(void)
{
	return access(system_file("lvm.conf"), F_OK) || usable_filter().has[LVM_HIDE_DATA_DISK] ||
	       devices_file() ? LVM_NEEDS_NOTHING : LVM_HIDE_DATA_DISK;
}

/* Puts @addition in place of what lies from @at to @rest. The file before our first edit is kept. */
static bool edit(const char *path, const char *contents, const char *at, const char *addition,
		 const char *rest)
{
	const char *backup = text("%s.dcd-old", path);

	return (!access(backup, F_OK) || file_replace(backup, contents)) &&
	       file_replace(path, text("%.*s%s%s", (int)(at - contents), contents, addition, rest));
}

static bool add_setting(const char *path, const char *contents, const char *key, const char *value)
{
	const char *line = text("\n\t# dcdctl has added this; see dcdctl(8).\n\t%s = %s\n", key, value);
	const char *at = find(contents, "^[ \t]*devices[ \t\n]*\\{");

	if (at)
		return edit(path, contents, at, line, at);
	return edit(path, contents, contents + strlen(contents), text("\ndevices {%s}\n", line), "");
}

const struct error *lvm_add_filter(enum lvm_need need)
{
	struct filter filter = usable_filter();
	const char *key = find_filter("global_filter").accepts ? "filter" : "global_filter";
	const char *at = filter.list;
	bool done;

	if (filter.accepts)
		return fail(EXIT_REFUSED, "filter and global_filter in %s both accept disks by name or are no lists, so LVM cannot be told to leave one alone. Make one of them a list of patterns that only reject",
			    filter.path);
	if (filter.has[need])
		return NULL;
	if (at)
		done = edit(filter.path, filter.contents, at,
			    text(" %s%s", pattern(need), at[strspn(at, " \t\n")] == ']' ? " " : ","), at);
	else
		done = add_setting(filter.path, filter.contents, key, text("[ %s ]", pattern(need)));
	if (!done)
		return fail(EXIT_FAILURE, "cannot add %s to %s in %s: %m", pattern(need), key,
			    filter.path);
	note("%s in %s now has %s, so that LVM does not look at %s", key, filter.path, pattern(need),
	     need == LVM_HIDE_DATA_DISK ? "data disks" : "what guests keep in cached volumes");
	return NULL;
}

/* Gives @dev its link, and waits until it is there. */
static void make_link(enum lvm_need need, dev_t dev)
{
	if (identity_udev_is_running()) {
		if (disk_number(link_of(need, dev)) == dev)
			return;
		identity_announce(dev);
		process_run("udevadm", "settle", "--timeout=" SETTLE_S,
			    text("--exit-if-exists=%s", link_of(need, dev)));
		return;
	}
	mkdir("/dev/disk", 0755);
	mkdir(link_directories[need], 0755);
	unlink(link_of(need, dev));
	if (symlink(identity_node(dev) ?: "", link_of(need, dev)))
		note("cannot make %s: %m", link_of(need, dev));
}

void lvm_unhide(dev_t dev)
{
	for (int need = LVM_HIDE_DATA_DISK; need <= LVM_HIDE_GUEST; need++)
		if (dev && !identity_udev_is_running())
			unlink(link_of(need, dev));
}

/* Of two devices with one label, 'pvs' lists one and names the other only in a warning. */
static bool lists(const char *output, dev_t dev)
{
	char *rest = text("%s", output), *line;

	while ((line = strsep(&rest, "\n"))) {
		line += strspn(line, " ");
		if (starts_with(line, DUPLICATE_WARNING))
			line += strlen(DUPLICATE_WARNING);
		if (*line == '/' && disk_number(strsep(&line, " ")) == dev)
			return true;
	}
	return false;
}

/*
 * The initramfs may have no devices file, so this asks as if there were none. The data disk is not
 * hidden yet. If it is an md array, 'pvs' may take our device for a member and leave it out without
 * a word, as LVM 2.03.31 does. 'lvmdiskscan' lists every device that the filters accept.
 */
const struct error *lvm_check_filter(const struct mapping *device)
{
	const char *seen = run_lvm(text("lvmdiskscan %s", devices_file() ? "--devicesfile ''" : ""));

	if (seen && lists(seen, device->dev))
		return NULL;
	return fail(EXIT_FAILURE, "LVM does not see /dev/mapper/%s, so a boot would not find its volumes. Make filter and global_filter in %s accept it",
		    device->name, system_file("lvm.conf"));
}

struct physical_volume *lvm_physical_volumes(void)
{
	char *rest = run_lvm("pvs --noheadings --separator ' ' -o pv_name,vg_attr,vg_name"), *line;
	struct physical_volume *all = NULL, **link = &all;

	while ((line = strsep(&rest, "\n"))) {
		const char *flags;
		dev_t dev;

		line += strspn(line, " ");
		dev = disk_number(strsep(&line, " "));
		if (!dev)
			continue;
		flags = strsep(&line, " ") ?: "";
		*link = kept(((struct physical_volume) {
			.dev = dev, .group = line ?: "",
			.in_cluster = ends_with(flags, "s") || ends_with(flags, "c"),
		}));
		link = &(*link)->next;
	}
	return all;
}

/* The option --devices would be simpler than a filter, but LVM before 2.03.12 lacks it. */
const struct error *lvm_refresh(const char *group, dev_t from, dev_t to)
{
	const char *arguments = text("vgchange --refresh %s", shell_word(group)), *accepted = "";

	if (!from)
		return run_lvm_or_fail(arguments);
	for (struct physical_volume *each = lvm_physical_volumes(); each; each = each->next)
		if (!strcmp(each->group, group))
			accepted = text("%s\"a|^%s$|\",", accepted,
					identity_node(each->dev == from ? to : each->dev));
	return run_lvm_or_fail(text("%s%s --config 'devices { filter=[\"a|.*|\"] global_filter=[%s\"r|.*|\"] }'",
				    arguments, devices_file() ? " --devicesfile ''" : "", accepted));
}

static const struct error *edit_devices_file(const char *option, const char *path)
{
	return run_lvm_or_fail(text("lvmdevices --yes --%s %s", option, shell_word(path)));
}

/* Changes the setting where it is made, or else adds it to lvm.conf. */
static const struct error *forbid_search(void)
{
	static const char key[] = "^([^#\n]*[ \t{/])?" SEARCH_KEY "[ \t]*=[ \t]*";
	const char *path = system_file("lvmlocal.conf"), *contents = file_read(path) ?: "";
	const char *none = "\"none\"", *at;

	if (!searches_for_labels())
		return NULL;
	if (!find(contents, key)) {
		path = system_file("lvm.conf");
		contents = file_read(path) ?: "";
	}
	at = find(contents, key);
	if (at ? !edit(path, contents, at, none, at + strcspn(at, " \t\n#}")) :
		 !add_setting(path, contents, SEARCH_KEY, none))
		return fail(EXIT_FAILURE, "cannot set " SEARCH_KEY " in %s: %m", path);
	if (!strstr(run_lvm("config --typeconfig full devices/" SEARCH_KEY) ?: "", none))
		return fail(EXIT_FAILURE, "LVM could still find the bare data disk; set devices/" SEARCH_KEY " to \"none\" in its configuration");
	note(SEARCH_KEY " in %s is now \"none\", so that LVM does not take the data disk for a device that has not started. If a physical volume without an id changes its name, 'lvmdevices --update' finds it",
	     path);
	return NULL;
}

/* The device is added first, so that a power cut leaves the physical volume in the file. */
static const struct error *move_listing(dev_t data, dev_t device, const char *name)
{
	const struct error *error;

	if (!is_listed_wrongly(identity_path(data), name) &&
	    !is_listed_wrongly(identity_path(device), name))
		return NULL;
	error = edit_devices_file("adddev", identity_path(device)) ?:
		edit_devices_file("deldev", identity_path(data));
	/* LVM has passed over the device when it appeared. */
	identity_announce(device);
	return error;
}

const struct error *lvm_show_device(enum lvm_need need, dev_t data, const char *name)
{
	const struct mapping *device = mapper_find(name);
	const struct error *error = NULL;
	const char *seen;
	dev_t hidden;

	if (!device)
		return fail(EXIT_MISSING, "%s has been removed", name);
	hidden = need == LVM_HIDE_GUEST ? device->dev : data;
	if (need == LVM_HIDE_MOVED_TABLE)
		hidden = mapping_is_dcd(device) ? mapping_data(device) : 0;
	else if (!devices_file())
		make_link(need, hidden);
	else if (need == LVM_HIDE_DATA_DISK)
		error = forbid_search() ?: move_listing(data, device->dev, name);
	seen = run_lvm("pvs --noheadings -o pv_name 2>&1");
	if (!error && !seen)
		error = fail(EXIT_FAILURE, "'pvs' fails, so it is not known what LVM sees");
	if (!error && hidden && lists(seen, hidden))
		error = fail(EXIT_FAILURE, "LVM still sees %s, and could activate volumes on it; see its filters and its devices file",
			     identity_path(hidden));
	if (!error && need == LVM_HIDE_DATA_DISK && !lists(seen, device->dev))
		note("warning: LVM's filter or devices file does not let it see /dev/mapper/%s", name);
	return error;
}

/* A device that was only detached stays in the file, since volumes are still active on it. */
const struct error *lvm_show_data(dev_t data, const char *name)
{
	const char *path = text("/dev/mapper/%s", name);

	if (!data || !strstr(devices_file() ?: "", device_word(name)))
		return NULL;
	if (!mapper_find(name))
		edit_devices_file("deldev", path);
	return edit_devices_file("adddev", identity_path(data));
}
