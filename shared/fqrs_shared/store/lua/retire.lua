#!lua flags=allow-oom
-- Forgets a destination and its backlog.
if redis.call('EXISTS', RESULTS) == 0 or redis.call('XGROUP', 'DESTROY', RESULTS, args.destination) == 0 then
  return 0
end
redis.call('DEL', key('destination', args.destination))
for _, kind in ipairs(PARKED_KINDS) do
  local parked = key('parked', kind, args.destination)
  for _, ecg_id in ipairs(redis.call('ZRANGE', parked, 0, -1)) do unpark(parked, ecg_id, args.policy) end
end
if args.destination == 'archive' then
  redis.call('DEL', key('archive', 'owed'), key('archive', 'traces'), key('archive', 'notes'))
end
trim_results()
audit('retire_destination', args.destination)
return 1
