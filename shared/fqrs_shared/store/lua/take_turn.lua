#!lua flags=allow-oom
-- Returns 1 unless another gateway holds an earlier version of this result for this destination.
local MAX_HELD = 100000
local is_due = 1
for _, held in ipairs(redis.call('XPENDING', RESULTS, args.destination, '-', '(' .. args.entry, MAX_HELD)) do
  local entry = held[2] ~= args.member and redis.call('XRANGE', RESULTS, held[1], held[1])[1]
  if entry and as_table(entry[2]).ecg_id == args.ecg_id then
    is_due = 0
    -- A gateway adopts nothing by itself while it holds work, so it would wait for ever.
    if not is_alive(held[2]) then redis.call('XCLAIM', RESULTS, args.destination, args.member, 0, held[1]) end
  end
end
-- A replay of an earlier version that the destination refused would undo this one.
if is_due == 1 then drop_dead_letter(args.letter_id) end
return is_due
