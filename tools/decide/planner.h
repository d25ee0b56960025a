/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the planners share. A planner adds steps to a plan, and returns NULL or its refusal.
 */
#ifndef DCDCTL_PLANNER_H
#define DCDCTL_PLANNER_H

#include "decide/plan.h"
#include "decide/verdict.h"

#define MODULE_LACKS_AREA "the module of an earlier release is still loaded, and has no read area. Reboot, so that the new one is loaded"
#define MODULE_MISSING "the dm-dcd module is not loaded, and 'modprobe dm-dcd' will say why. Install dm-dcd-dkms and this kernel's headers; with Secure Boot, see dcdctl(8)"

/* plan.c */
#define STEP(step_kind, ...)	((struct step) { .kind = (step_kind), __VA_ARGS__ })
#define ADD(plan, ...)		plan_add(plan, STEP(__VA_ARGS__))
struct step *plan_add(struct plan *plan, struct step step);
/* Puts @step before the others that are run after a refusal, or if a later step fails. */
void plan_otherwise(struct plan *plan, struct step step);
PRINTF(2, 3) void plan_say(struct plan *plan, const char *format, ...);
PRINTF(2, 3) void plan_warn(struct plan *plan, const char *format, ...);
void plan_remember(struct plan *plan, const char *name, const char *key, const char *value);
/* NULL if the logs have been read. Otherwise the planner returns it, and is asked again. */
const struct error *require_logs(struct plan *plan);
struct verdict plan_verdict(const struct plan *plan);

/* guards.c: what is wrong with a disk or a device by itself. */
const struct error *require_free(const struct disk_facts *disk);
const struct error *require_device(const struct disk_facts *disk);
const struct error *require_distinct(const struct disk_facts *data, const struct disk_facts *cache);
const struct error *require_cache(const struct plan *plan, const struct cache_facts *cache);
const struct error *require_apart(const struct cache_facts *cache);
const struct error *require_two_caches(const struct caches *caches);
const struct error *require_line(const struct plan *plan);
const struct error *require_dcd(const struct plan *plan);
const struct error *require_awake(const struct facts *facts);
const struct error *require_current_module(const struct facts *facts);
const struct error *require_ordinary_volume(const struct facts *facts);
void warn_of_ram(struct plan *plan, const struct cache_facts *cache);

/* advice.c: refusals that come from the verdict, and the way out of each. */
struct wish *same_wish(const struct plan *plan);
struct wish *with_force(struct wish *wish);
struct wish *recover_wish(const struct plan *plan, const struct caches *caches, bool marked);
const struct advice *advise_abandon(const struct plan *plan, const char *condition);
/* Ends the use of the device, and then runs @wish. */
struct advice *advise_when_unused(const struct plan *plan, const char *condition,
				  const struct wish *wish);
/* For a running device whose log cannot be written or destaged. */
const struct advice *advise_way_out(const struct plan *plan);
bool device_is_broken(const struct facts *facts);
const struct error *refuse_foreign(const struct plan *plan, const struct cache_facts *cache);
const struct error *refuse_rival(const struct plan *plan, const struct verdict *verdict);
/* Says why the data disk is not known to be complete, although no cache has a log for it. */
const struct error *refuse_without_log(const struct plan *plan, const struct verdict *verdict);
/* For a dirty log whose data disk has been in use without it, and cannot be taken out of use. */
const struct error *refuse_overtaken_log(const struct plan *plan);
const struct error *require_fit(const struct plan *plan, const struct verdict *verdict,
				bool any_data);
const struct error *require_undamaged(const struct plan *plan, const struct verdict *verdict);

/* recover.c */
/* Has the log written to the data disk. Then the planner is asked again, and calls the second. */
const struct error *plan_write_back(struct plan *plan, const struct verdict *verdict, bool salvage,
				    bool any_data);
/* Returns false if the log that was written back can still be replayed. */
bool plan_after_write_back(struct plan *plan);

/* disown.c */
void plan_disown_log(struct plan *plan, const struct cache_facts *cache);
/* The data disk goes on without these caches, so the logs that they still hold must not return. */
void plan_disown_leftovers(struct plan *plan, const struct verdict *verdict);
/* The same before one of them is formatted, which may be the last to know its absent partner. */
void plan_disown_unused(struct plan *plan);
void plan_disown_copied_rivals(struct plan *plan);
/* The same for those that the line names and that cannot be read, before the line forgets them. */
void plan_disown_absent(struct plan *plan);
/* Records that @kept has left behind the partner that it names, or every other listed half. */
void plan_disown_partner(struct plan *plan, const struct cache_facts *kept);
void plan_disown_others(struct plan *plan, const struct cache_facts *kept);
/* The same, if the superblock of @witness says so already. */
void plan_disown_former_partner(struct plan *plan, const struct cache_facts *witness);
/* For a running device, records the cache that its mirror has left out. */
void plan_disown_left_out(struct plan *plan);

/* lines.c */
const struct error *require_lasting(const struct options *options);
const char *cache_spec(const struct cache_facts *cache);
/* These set @entry to the line that the data disk will have, which may be none. */
const struct error *plan_saved_line(struct plan *plan, const char *name,
				    const char * const *cache_specs, const char *option_list,
				    const struct tab_entry **entry);
void plan_unsaved_line(struct plan *plan, const char *name, const char * const *cache_specs,
		       bool attached, const struct tab_entry **entry);
void plan_forget(struct plan *plan);
void plan_tell_unit(struct plan *plan, const struct tab_entry *entry, const char *verb);

/* activate.c */
const struct error *plan_owner(struct plan *plan, const struct verdict *verdict,
			       const struct options *options);
/* @step says which table goes where, and gets the caches of @verdict. */
void plan_activation(struct plan *plan, const struct verdict *verdict, struct step step);
void plan_table(struct plan *plan, struct step step);
void plan_lvm_filter(struct plan *plan, unsigned int flags);
void plan_lvm_view(struct plan *plan, const char *name, unsigned int flags);

/* hold.c */
/* For a line whose device does not run. The second acts after a refusal or a failure. */
void plan_cache_holds(struct plan *plan);
void plan_cache_holds_otherwise(struct plan *plan);
/* For a device that the plan has removed without a drain. */
void plan_hold_kept_log(struct plan *plan);

/* drain.c */
const struct error *plan_drain(struct plan *plan);
const struct error *plan_detach(struct plan *plan);

/* set.c */
void plan_all_options(struct plan *plan, const struct options *wanted);

/* format.c */
/* For a disk that a command formats by itself. Sets @spec to the name that it will have. */
const struct error *plan_new_cache(struct plan *plan, const struct cache_facts *cache, bool force,
				   const char **spec);
void plan_wipe_or_offer(struct plan *plan, const struct cache_facts *cache);

/* replace.c */
/* The options for a device that gets a table with a cache again. */
struct options options_to_keep(const struct facts *facts);

/* root.c */
const struct error *require_bootable(const struct plan *plan);

/* share.c */
const struct error *require_unlisted(const struct cache_facts *cache);
const struct error *take_share_size(const char *word, u64 *sectors);
/* Sets @caches to what is to be formatted: each disk that was named, or a share of it. */
const struct error *plan_shares(struct plan *plan, const struct cache_facts **caches);
/* A share must exist before its facts can be gathered, so the plan ends there and is made again. */
void plan_shares_first(struct plan *plan);
void plan_drop_shares(struct plan *plan);

/* running.c */
/* The part of 'start' for a line whose data disk is in use already. */
const struct error *start_running(struct plan *plan);

/* One for each command that changes something. */
typedef const struct error *planner_t(struct plan *plan);
planner_t decide_format, decide_wipe, decide_probe, decide_create, decide_attach, decide_setup_root;
planner_t decide_remove, decide_detach, decide_replace, decide_mirror, decide_grow, decide_drain;
planner_t decide_writeback, decide_quiesce, decide_set, decide_recover, decide_abandon;
planner_t decide_start, decide_stop, decide_monitor, decide_setup, decide_teardown, decide_udev;
planner_t decide_shrink;
/* These have no steps. They judge an inactive cache, and a line as its activation would. */
planner_t decide_check, decide_tab;

#endif
