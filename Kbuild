# SPDX-License-Identifier: GPL-2.0
obj-m := dm-dcd.o

# The fronts of the subsystems. target/main.c stands in for dm-dcd.c.
dm-dcd-y := target/main.o dm-dcd-segment.o dm-dcd-lookup.o dm-dcd-destage.o dm-dcd-recovery.o

dm-dcd-y += $(addprefix target/,activate.o message.o registry.o status.o volume.o)
dm-dcd-y += $(addprefix rcache/,blocks.o budget.o rcache.o)
dm-dcd-y += $(addprefix destage/,elevator.o engine.o rescue.o stride.o sweep.o)
dm-dcd-y += $(addprefix request/,guarded.o interlock.o prefetch.o read.o route.o steer.o through.o)
dm-dcd-y += $(addprefix request/,write.o)
dm-dcd-y += $(addprefix log/,buffer.o commit.o fetch.o fingerprint.o index.o losses.o lost.o map.o)
dm-dcd-y += $(addprefix log/,metadata.o pending.o place.o recent.o repair.o retire.o ring.o state.o)
dm-dcd-y += $(addprefix store/,choose.o copies.o mend.o pairing.o read.o replay.o store.o write.o)
dm-dcd-y += $(addprefix base/,arm.o disk.o env.o io.o)
dm-dcd-y += $(addprefix policy/,ahead.o balance.o detour.o lead.o options.o placement.o policy.o)
dm-dcd-y += $(addprefix policy/,reach.o rivalry.o rotation.o stream.o stripes.o throttle.o tracks.o)
dm-dcd-y += $(addprefix policy/,turns.o window.o yield.o)
dm-dcd-y += $(addprefix format/,digest.o format.o mirror.o replay.o)

ccflags-y := -I$(src) -I$(src)/include
