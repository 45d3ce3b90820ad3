#!lua flags=allow-oom
-- Takes results out of a destination's line, to be offered again later. Returns the entries that had to stay,
-- because they are owed and Redis no longer has their result.
local parked, stay = key('parked', args.kind, args.destination), {}
for _, each in ipairs(args.deliveries) do
  local is_kept = redis.call('EXISTS', key('result', each.ecg_id)) == 1
  if is_kept then redis.call('ZADD', parked, 'NX', now, each.ecg_id) end
  if is_kept and args.kind == 'owed' then redis.call('PERSIST', key('result', each.ecg_id)) end
  if is_kept or args.kind ~= 'owed' then
    redis.call('XACK', RESULTS, args.destination, each.entry)
  else
    stay[#stay + 1] = each.entry
  end
end
redis.call('HDEL', key('destination', args.destination), 'error')
if args.error then redis.call('HSET', key('destination', args.destination), 'parked_error', args.error) end
trim_results()
return stay
